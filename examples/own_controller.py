"""A local PI controller in the loop, first bare and then behind the measured barrier."""

from hertzguard.cosim import simulate
from hertzguard.models import build_grid, change_case, load_case

case = load_case("four-bus", {"event": [{"kind": "load", "at_s": 5, "bus": 4, "pu": 0.5}]})
p_eq = build_grid(case).p_eq


def local_pi(time, theta, df, power):
    # The angle is the integral of the frequency, so feeding it back is integral action.
    return p_eq - 1.0 * df - 0.5 * theta


for barrier in ("none", "measured"):
    result = simulate(change_case(case, {"safety.barrier": barrier}), controller=local_pi)
    print(f"{barrier}: safe={result.safe} guaranteed={result.guaranteed} peak={result.peak_df_hz:.3f} Hz")
