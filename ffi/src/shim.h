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

enum {
	BIERD_MAX_PORTS = RTE_MAX_ETHPORTS,
	/* A hash of the addresses of any IP packet. */
	BIERD_HASH_ANY_IP = RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_IPV6,
	/* That, and hashes of the addresses of fragments and of rare protocols. */
	BIERD_HASH_ADDRESSES = RTE_ETH_RSS_IP,
	/* These take in the ports too. */
	BIERD_HASH_UDP = RTE_ETH_RSS_NONFRAG_IPV4_UDP | RTE_ETH_RSS_NONFRAG_IPV6_UDP,
	BIERD_HASH_TCP = RTE_ETH_RSS_NONFRAG_IPV4_TCP | RTE_ETH_RSS_NONFRAG_IPV6_TCP,
};

/* The sizes that a ring may have. */
struct bierd_ring_limits {
	uint16_t min;
	uint16_t max;
	uint16_t multiple;
};

/* What a device reports of itself. */
struct bierd_offer {
	uint64_t hashes;
	uint32_t max_frame;
	uint16_t max_mtu;
	uint16_t rx_queues;
	uint16_t tx_queues;
	struct bierd_ring_limits rx_ring;
	struct bierd_ring_limits tx_ring;
	bool chains;
	bool fast_free;
	bool vlan_filter;
};

/* What it is then asked for. */
struct bierd_setup {
	uint64_t hashes;
	uint16_t mtu;
	uint16_t rx_queues;
	uint16_t tx_queues;
	uint16_t rx_descriptors;
	uint16_t tx_descriptors;
	bool chains;
	bool fast_free;
	bool vlan_filter;
};

int bierd_errno(void);
int bierd_log_to(void (*line)(int level, const char *text, size_t len));

/* The first port of the device with this name or PCI address. */
int bierd_find(const char *name, uint16_t *port, struct rte_device **device);
int bierd_offer(uint16_t port, struct bierd_offer *out, const char **driver);
int bierd_configure(uint16_t port, const struct bierd_setup *setup);
bool bierd_link_up(uint16_t port);
/* Runs the drivers' timers that are due. One thread at a time may call it. */
void bierd_run_timers(void);

uint16_t bierd_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
uint16_t bierd_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
struct rte_mempool *bierd_pool_create_private(const char *name, unsigned count, unsigned cache,
					      uint16_t size);
int bierd_pool_get(struct rte_mempool *pool, struct rte_mbuf **mbufs, unsigned count);
void bierd_pool_put(struct rte_mempool *pool, struct rte_mbuf **mbufs, unsigned count);
void bierd_mbuf_free(struct rte_mbuf *mbuf);
void bierd_mbuf_release(struct rte_mbuf *mbuf, uint16_t references);
