# @package _global_
# What python -m triga_lab.tune adds to the keys of a run. It is read before the experiment, which may set them.
algos: null         # the methods, such as [triga,ifb,big_sam]
trials: 16          # settings for each method, its defaults among them
tuning_share: 0.5   # of the data sets. The rest is held out.
tuning_seed: 0      # of the split and of the trials
search: {}          # in place of a file's range: "+search.triga.p={low:0.5,high:2}"
overlays: 3         # the report draws at most this many problems

against: gradients
timing: false
