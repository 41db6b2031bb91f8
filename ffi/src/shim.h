/* What Rust cannot call or read directly: DPDK's inline functions, macros and bit fields. */

#include <stdbool.h>
#include <stddef.h>

#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_mbuf.h>

/* Releases nest these fields differently, so mbuf.rs mirrors them and checks the offsets. */
enum {
	BIERD_MBUF_BUF_ADDR = offsetof(struct rte_mbuf, buf_addr),
	BIERD_MBUF_DATA_OFF = offsetof(struct rte_mbuf, data_off),
	BIERD_MBUF_REFCNT = offsetof(struct rte_mbuf, refcnt),
	BIERD_MBUF_NB_SEGS = offsetof(struct rte_mbuf, nb_segs),
	BIERD_MBUF_OL_FLAGS = offsetof(struct rte_mbuf, ol_flags),
	BIERD_MBUF_PKT_LEN = offsetof(struct rte_mbuf, pkt_len),
	BIERD_MBUF_DATA_LEN = offsetof(struct rte_mbuf, data_len),
	BIERD_MBUF_BUF_LEN = offsetof(struct rte_mbuf, buf_len),
	BIERD_MBUF_NEXT = offsetof(struct rte_mbuf, next),
	BIERD_HEADROOM = RTE_PKTMBUF_HEADROOM,
	BIERD_CACHE_MAX = RTE_MEMPOOL_CACHE_MAX_SIZE,
};

struct bierd_capabilities {
	const char *driver;
	uint32_t max_frame;
	uint16_t max_mtu;
	uint16_t rx_queues;
	uint16_t tx_queues;
	bool chains;
	bool rss;
};

struct bierd_settings {
	uint16_t mtu;
	uint16_t rx_queues;
	uint16_t tx_queues;
	bool chains;
	bool fast_free;
};

int bierd_errno(void);
int bierd_log_to(void (*line)(int level, const char *text, size_t len));

int bierd_capabilities(uint16_t port, struct bierd_capabilities *out);
int bierd_configure(uint16_t port, const struct bierd_settings *settings);
bool bierd_link_up(uint16_t port);

uint16_t bierd_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
uint16_t bierd_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
struct rte_mempool *bierd_pool_create_private(const char *name, unsigned count, unsigned cache,
					      uint16_t size);
int bierd_pool_get(struct rte_mempool *pool, struct rte_mbuf **mbufs, unsigned count);
void bierd_pool_put(struct rte_mempool *pool, struct rte_mbuf **mbufs, unsigned count);
void bierd_mbuf_free(struct rte_mbuf *mbuf);
void bierd_mbuf_release(struct rte_mbuf *mbuf, uint16_t references);

/* Probes a device, and gives the packet sockets that its driver opened. */
int bierd_probe(const char *arguments, int *sockets, unsigned *count);
