"""`analyse`: keywords become `settings`, rows an `analysis`, and that `sections` for `views`."""
