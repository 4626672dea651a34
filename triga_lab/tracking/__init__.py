"""Records, pending results and the store. The only code that knows MLflow."""
