from fbactr._core.iterate cimport Point


cdef struct Prediction:
    double* residual  # c + A s
    double change  # q(s) − q(0)
    double decrease  # D = ‖c‖² − ‖c + A s‖²


cdef double predicted_reduction(
    const Point* point, const double* multipliers, const Prediction* prediction, double weight
) noexcept nogil
cdef double actual_reduction(
    const Point* point, const Point* trial, const double* multipliers, double weight
) noexcept nogil
cdef double sufficient_weight(
    const Point* point, const double* multipliers, const Prediction* prediction, double weight
) noexcept nogil
cdef double reduction_ratio(double actual, double predicted, double noise) noexcept nogil
