cimport cython


@cython.final
cdef class Settings:
    cdef public StepSettings step
    cdef public RadiusSettings radius
    cdef public MeritSettings merit
    cdef public StoppingSettings stopping
    cdef public PenaltySettings penalty
    cdef public BarrierSettings barrier
    cdef public FilterSettings filter
    cdef public RescalingSettings rescaling
    cdef public SolveSettings solve
    cdef public ScalingSettings scaling
    cdef public PathSettings path
    cdef public BranchSettings branch
    cdef public OracleSettings oracle
    cdef public CertificateSettings certificate
    cdef public DualitySettings duality
    cdef public IntervalSettings intervals
    cdef public StartSettings start
    cdef public RepairSettings repair
    cdef public RankingSettings ranking
    cdef public CompassSettings compass
    cdef public ScanSettings scan
    cdef public MultistartSettings multistart
    cdef readonly object tree, plan  # namespaces, which only Python reads


cpdef Settings preset(str name)
