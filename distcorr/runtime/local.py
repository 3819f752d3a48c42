from __future__ import annotations
import logging
def start_local(stack, count):
    import distributed
    cluster = stack.enter_context(distributed.LocalCluster(n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=logging.CRITICAL))
    return stack.enter_context(distributed.Client(cluster))
