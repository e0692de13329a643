from ..running import main
from . import completion, dense, machine, psd, service, sketch

main(
    "benches.comparisons",
    {
        "machine": machine.describe,
        "kernels": machine.kernels,
        "completion": completion.exact,
        "ratings": completion.real_data,
        "scale": completion.scale,
        "psd": psd.run,
        "sensing": dense.sensing,
        "sqrt": dense.square_root,
        "sketch": sketch.run,
        "csv": service.csv,
        "overhead": service.overhead,
        "throughput": service.throughput,
        "load": service.load,
        "cluster": service.cluster,
    },
)
