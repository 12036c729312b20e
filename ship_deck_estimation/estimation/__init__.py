"""General estimation tools: the Kalman update, least squares, robust losses and replay."""
