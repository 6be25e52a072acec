"""What a result is worth: resampling, cut intervals, validation and cautions."""
