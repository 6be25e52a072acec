"""What `fit` leaves, and all that follows from it and some rows. It knows no estimator."""
