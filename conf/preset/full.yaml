# @package _global_
# The paper's experiments, with our stand-ins for its unnamed data.
folder: paper
caption: ""
