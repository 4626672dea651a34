"""From config to tracked runs. The only code that knows Hydra or MLflow. Its names are not public."""
