"""The cells of a column become numbers, dates, times or labels."""
