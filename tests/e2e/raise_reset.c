// Preloaded into a router, this does what the driver of net_null0 would do to ask for a reset, each
// time that the file $RESET_FILE appears.
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

enum { RTE_ETH_EVENT_INTR_RESET = 3 };
void *rte_eth_dev_allocated(const char *name);
int rte_eth_dev_callback_process(void *device, int event, void *parameter);

static void *watch(void *path) {
    for (;; usleep(10000))
        if (unlink(path) == 0)
            rte_eth_dev_callback_process(rte_eth_dev_allocated("net_null0"),
                                         RTE_ETH_EVENT_INTR_RESET, NULL);
}

__attribute__((constructor)) static void start(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, watch, getenv("RESET_FILE"));
}
