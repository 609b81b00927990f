"""Works out the metrics and figures that `pairscope_core/results` defines, and their uncertainties."""
