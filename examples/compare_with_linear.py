"""How far is the linear design model from the FMU, from a small start and from a large one?"""

from hertzguard.cosim import compare, simulate
from hertzguard.models import load_case

for spread in (0.05, 1.5):
    changes = {"simulation.angle_spread_rad": spread, "simulation.stop_s": 3, "safety.barrier": "none"}
    case = load_case("four-bus", changes)
    errors = compare(simulate(case), simulate(case, plant="linear"))
    print(f"Angles up to {spread} rad: the plants differ by {errors['max_df_hz'].max():.3g} Hz")
    print(errors[["max_theta_rad", "max_df_hz", "rms_df_hz"]], end="\n\n")
