"""The closed loop: its set-up, its steppers, and the loop that drives them."""
