defaults:
  - default

template: |
  Run accelerated gradient methods with vanishing Tikhonov regularisation, and track them in MLflow.

  Usage: python -m triga_lab.run [-m] [key=value ...]      With -m, commas make a sweep.

    The paper's Problem 1, which needs no data
      python -m triga_lab.run -m algo=triga,nadtr p=0.6,1.95
    Least squares on a SuiteSparse matrix and on your own file
      python -m triga_lab.run -m algo=triga,nadtr problem=least_squares data=HB/can_144,my.mtx
    Logistic regression on a LIBSVM set
      python -m triga_lab.run problem=logistic data=a9a step_factor=2.1 max_iter=1000 tol=1e-8 seed=3
    The minimum-norm solution, without tuning
      python -m triga_lab.run algo=min_norm problem=least_squares data=HB/can_144
    The smoothest minimiser; and the one that is best on validation rows, judged on held-out rows
      python -m triga_lab.run algo=select problem=least_squares data=HB/can_144 outer=smoothness
      python -m triga_lab.run problem=synthetic m=50 n=60 intercept=true outer=validation holdout=0.2
    Who reaches x* first, in place of whose gradient is small first
      python -m triga_lab.run -m algo=triga,ifb,big_sam question=xstar
    A whole suite, on all cores
      python -m triga_lab.run experiment=matrices algo=triga,nadtr hydra/launcher=joblib
    A grid, quickly and without times
      python -m triga_lab.run -m p=1.2,1.5,1.95 schedule.c=0.1,1,10 timing=false
    A blurred image with 1% of noise: stop in time, or choose the Tikhonov parameter
      python -m triga_lab.run -m algo=triga,regularise problem=ill_posed data=blur noise=0.01 stop=discrepancy
    Measured data: stop at the noise level or after ten seconds, and trace the error to a known x
      python -m triga_lab.run problem=least_squares data=A.mtx b=b.txt truth=x.txt \
        "stop=[discrepancy,time_limit]" noise_norm=0.3 stop.seconds=10
    Your own metric and stopping rule, from mine.py
      python -m triga_lab.run -m algo=triga,nadtr metrics=mine.accuracy +stop.own=mine.good_enough
    Your own method, from conf/algo/mine.yaml
      python -m triga_lab.run --config-dir conf -m algo=triga,mine

  The same command again skips the finished runs; force=true solves them again.
  The MLflow UI: python -m triga_lab.ui      Tables and profiles: python -m triga_lab.report
  A tuned comparison: python -m triga_lab.tune      The paper's figures: python -m triga_lab.paper

  == Groups, chosen as group=option ==
  $APP_CONFIG_GROUPS
  == Keys, set as key=value ==
  $CONFIG
