from opendp.mod import Domain, Measurement, Metric

def make_gaussian(
    input_domain: Domain[list[float]], input_metric: Metric, scale: float
) -> Measurement[list[float]]: ...
def make_laplace(
    input_domain: Domain[list[float]], input_metric: Metric, scale: float
) -> Measurement[list[float]]: ...
