"""Each unit's supervisor and account, and the sharing of a setpoint among them."""
