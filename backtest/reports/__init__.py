"""What people read: the recommendation, the charts and the reports."""
