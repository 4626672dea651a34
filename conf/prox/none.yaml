# No nonsmooth term.
{}
