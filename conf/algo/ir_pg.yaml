# @package _global_
p: 0.95  # its theory needs p < 1
algo:
  _target_: triga_lab.IrPg
  schedule: ${schedule}
  _search_:
    p: {low: 0.3, high: 1}
    schedule.c: {low: 0.1, high: 10, log: true}
