import datetime

from pyepi.forecasting.pretrained.network import WEIGHTS
from training.weights import write_weights

write_weights(WEIGHTS, datetime.date.max)
print(f"Written to {WEIGHTS}")
