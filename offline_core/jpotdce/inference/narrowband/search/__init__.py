"""Internal: Turbo-SBI on the occupied points: modules A and B, and the M step."""
