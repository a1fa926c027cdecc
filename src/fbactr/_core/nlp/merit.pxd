cdef struct Prediction:
    double* residual  # c + A s
    double change  # q(s) − q(0)
    double decrease  # D = ‖c‖² − ‖c + A s‖²
