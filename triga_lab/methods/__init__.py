"""The methods, one a file. Each is an immutable object that returns its coefficients."""
