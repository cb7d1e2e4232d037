"""The controller block alone, on plain arrays, as you would call it from a simulator of your own."""

from hertzguard.controller import Controller, control_law
from hertzguard.models import load_case

block = Controller(control_law(load_case("four-bus")))

# The second inverter is on the lower edge of the band, and is giving 3 p.u.
p_set = block.step(theta=[0, 0, 0, 0], df=[0, 0, -0.5, 0], power=[-1.5, 0, 3, -1.5])
print("wanted:", block.wanted.round(3))
print("lowest safe:", block.lower.round(3))
print("applied:", p_set.round(3))
