"""Internal: Turbo-SBI, in its published and its default form."""
