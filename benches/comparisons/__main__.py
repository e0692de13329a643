from ..running import main
from . import cluster, completion, dense, load, machine, overhead, psd, ratings, reading, sketch, throughput

main(
    "benches.comparisons",
    {
        "machine": machine.describe,
        "kernels": machine.kernels,
        "completion": completion.exact,
        "ratings": ratings.run,
        "scale": completion.scale,
        "psd": psd.run,
        "sensing": dense.sensing,
        "sqrt": dense.square_root,
        "sketch": sketch.run,
        "csv": reading.run,
        "overhead": overhead.run,
        "throughput": throughput.run,
        "load": load.run,
        "cluster": cluster.run,
    },
)
