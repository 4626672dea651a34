# The problem's own loss on rows that are set apart for it.
share: 0.2  # of all the rows
