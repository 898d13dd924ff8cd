early_stopping:
  _target_: lbmlearn.training.callbacks.StopEarly # takes the arguments of Lightning's EarlyStopping
  monitor: ${monitor} # null is the validation error
  patience: 3
  min_delta: 0.0
