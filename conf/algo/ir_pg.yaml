# @package _global_
p: 0.95  # its theory needs p < 1
algo:
  _target_: triga_lab.IrPg
  schedule: ${schedule}
