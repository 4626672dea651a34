# @package _global_
# The defaults: the paper's schedule, and runs that are judged by their stopping rule.
{}
