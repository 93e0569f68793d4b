"""FAISS and scikit-learn on the groups that `cq cluster` learned. Takes a JSON request and prints JSON."""

import json
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

CENTROIDS = 256
ITERATIONS = 100
Group = tuple[np.ndarray, np.ndarray]  # points x channels, and each point's weight


def pick(request: dict[str, Any]) -> None:
    """Writes evenly spread groups of the keys and of their gradients: the peers take too long for all."""
    for source, target in zip(request["sources"], (request["points"], request["gradients"]), strict=True):
        array = np.load(source)
        groups = array.reshape(len(array), -1, request["channels"])
        chosen = np.arange(request["groups"]) * groups.shape[1] // request["groups"]
        np.save(target, groups[:, chosen].reshape(len(array), -1))


def load_groups(request: dict[str, Any]) -> list[Group]:
    points, gradients = (np.split(np.load(request[name]), request["groups"], 1) for name in ("points", "gradients"))
    weights = [np.square(group.astype(np.float64)).sum(1) for group in gradients]
    return [(np.ascontiguousarray(x), (w / w.mean()).astype(np.float32)) for x, w in zip(points, weights, strict=True)]


def weighted_error(groups: list[Group], codebooks: list[np.ndarray]) -> float:
    """The geometric mean over groups, so that each counts alike in a ratio."""
    errors = []
    for (points, weights), centroids in zip(groups, codebooks, strict=True):
        wide = points.astype(np.float64)
        nearest = np.full(len(points), np.inf)
        for centroid in centroids:
            difference = wide - centroid
            nearest = np.minimum(nearest, np.einsum("ij,ij->i", difference, difference))
        errors.append(np.average(nearest, weights=weights))
    return float(np.exp(np.log(errors).mean()))


def race(request: dict[str, Any]) -> dict[str, dict[str, float]]:
    import faiss
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    threads = request["threads"]
    groups = load_groups(request)

    def with_faiss(group: Group, own_threads: int) -> np.ndarray:
        points, weights = group
        faiss.omp_set_num_threads(own_threads)
        limits = {"min_points_per_centroid": 1, "max_points_per_centroid": len(points)}  # no subsampling
        kmeans = faiss.Kmeans(points.shape[1], CENTROIDS, niter=ITERATIONS, seed=0, **limits)
        kmeans.train(points, weights=weights)
        return kmeans.centroids

    def with_scikit_learn(group: Group) -> np.ndarray:
        kmeans = KMeans(CENTROIDS, n_init=1, max_iter=ITERATIONS, random_state=0)
        return kmeans.fit(group[0], sample_weight=group[1]).cluster_centers_

    def faiss_by_group() -> list[np.ndarray]:
        with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
            return list(pool.map(lambda group: with_faiss(group, 1), groups))

    peers: dict[str, Callable[[], list[np.ndarray]]] = {
        "FAISS": lambda: [with_faiss(group, threads) for group in groups],
        "FAISS, a group a thread": faiss_by_group,
        "scikit-learn": lambda: [with_scikit_learn(group) for group in groups],
    }
    seconds = {}
    errors = {"cq": weighted_error(groups, list(np.load(request["output"])))}
    with threadpool_limits(threads):
        for name, learn in peers.items():
            start = time.perf_counter()
            codebooks = learn()
            seconds[name] = time.perf_counter() - start
            if name == "scikit-learn":
                errors[name] = weighted_error(groups, codebooks)
    return {"seconds": seconds, "errors": errors}


def main() -> None:
    request = json.loads(sys.argv[1])
    if request["action"] == "pick":
        pick(request)
        print("null")
    else:
        print(json.dumps(race(request)))


if __name__ == "__main__":
    main()
