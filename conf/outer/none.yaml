# x* is the minimiser of least norm.
{}
