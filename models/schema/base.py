"""What every section of a case file shares."""

import unicodedata
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, Strict, ValidationInfo


class Section(BaseModel):
    """A frozen table of a case file that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True)


def _one_line(text: str) -> str:
    if not text.strip():
        raise ValueError("is blank; give it a name")
    if any(unicodedata.category(sign) in ("Cc", "Cs") or sign in "\ufffe\uffff" for sign in text):
        raise ValueError("holds a line break or another control character; take it out")
    return text


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _beside_case(path: Path, info: ValidationInfo) -> Path:
    return (Path((info.context or {}).get("folder", ".")) / path).absolute()


Number = Annotated[float, Strict(), Field(ge=-1e12, le=1e12)]
Positive = Annotated[float, Strict(), Field(gt=0, le=1e12)]
NonNegative = Annotated[float, Strict(), Field(ge=0, le=1e12)]
Count = Annotated[int, Strict(), Field(ge=0)]
Name = Annotated[str, Field(max_length=200), AfterValidator(_one_line)]
Label = Annotated[Name, BeforeValidator(_as_text)]
"""A bus or a circuit: a whole number or a name, held as text."""
File = Annotated[Path, AfterValidator(_beside_case)]
"""A path, relative to the case file."""
