from hypothesis import given
from hypothesis import strategies as st

from hertzguard.models.casefile import parse_change
from hertzguard.models.toml_text import setting

_SCALARS = (
    st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text() | st.sampled_from(["inf", "a b"])
)


@given(
    st.recursive(_SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=6)
)
def test_any_value_comes_back_from_its_setting(value):
    assert parse_change(setting("a.b", value)) == ("a.b", value)
