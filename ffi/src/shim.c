#define _GNU_SOURCE
#include "shim.h"

#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include <rte_timer.h>

int bierd_errno(void)
{
	return rte_errno;
}

static ssize_t write_log(void *line, const char *text, size_t len)
{
	((void (*)(int, const char *, size_t))line)(rte_log_cur_msg_loglevel(), text, len);
	return len;
}

int bierd_log_to(void (*line)(int level, const char *text, size_t len))
{
	FILE *stream = fopencookie(line, "w", (cookie_io_functions_t){.write = write_log});
	return stream == NULL ? -1 : rte_openlog_stream(stream);
}

/* A PCI device bears the name that it was allowed by, which may lack the domain. */
static bool is_named(const struct rte_device *device, const char *name)
{
	const char *own = rte_dev_name(device);
	return strcasecmp(own, name) == 0 ||
	       (strncmp(name, "0000:", 5) == 0 && strcasecmp(own, name + 5) == 0);
}

/* A port's own name will not do: mlx4, mana and a bonded mlx5 make theirs up. */
int bierd_find(const char *name, uint16_t *port, struct rte_device **device)
{
	struct rte_eth_dev_info info;
	uint16_t id;
	RTE_ETH_FOREACH_DEV(id) {
		if (rte_eth_dev_info_get(id, &info) == 0 && is_named(info.device, name) &&
		    (*info.dev_flags & RTE_ETH_DEV_REPRESENTOR) == 0) {
			*port = id;
			*device = info.device;
			return 0;
		}
	}
	return -ENODEV;
}

static struct bierd_ring_limits ring_limits(const struct rte_eth_desc_lim *limits)
{
	return (struct bierd_ring_limits){limits->nb_min, limits->nb_max, limits->nb_align};
}

int bierd_offer(uint16_t port, struct bierd_offer *out, const char **driver)
{
	struct rte_eth_dev_info info;
	int status = rte_eth_dev_info_get(port, &info);
	if (status != 0)
		return status;
	/* i40e counts in the queues of its VMDq pools, which lie behind its own. */
	uint16_t own = info.vmdq_queue_base != 0 ? info.vmdq_queue_base : UINT16_MAX;
	*driver = info.driver_name;
	*out = (struct bierd_offer){
		.hashes = info.flow_type_rss_offloads,
		.max_frame = info.max_rx_pktlen,
		.max_mtu = info.max_mtu,
		.rx_queues = RTE_MIN(info.max_rx_queues, own),
		.tx_queues = RTE_MIN(info.max_tx_queues, own),
		.rx_ring = ring_limits(&info.rx_desc_lim),
		.tx_ring = ring_limits(&info.tx_desc_lim),
		.chains = (info.tx_offload_capa & RTE_ETH_TX_OFFLOAD_MULTI_SEGS) != 0,
		.fast_free = (info.tx_offload_capa & RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE) != 0,
		.vlan_filter = (info.rx_offload_capa & RTE_ETH_RX_OFFLOAD_VLAN_FILTER) != 0,
	};
	return 0;
}

int bierd_configure(uint16_t port, const struct bierd_setup *setup)
{
	struct rte_eth_conf conf = {
		.rxmode.mtu = setup->mtu,
		.rxmode.mq_mode = setup->hashes != 0 ? RTE_ETH_MQ_RX_RSS : RTE_ETH_MQ_RX_NONE,
		.rxmode.offloads = setup->vlan_filter ? RTE_ETH_RX_OFFLOAD_VLAN_FILTER : 0,
		.rx_adv_conf.rss_conf.rss_hf = setup->hashes,
		.txmode.offloads = (setup->chains ? RTE_ETH_TX_OFFLOAD_MULTI_SEGS : 0) |
				   (setup->fast_free ? RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE : 0),
	};
	return rte_eth_dev_configure(port, setup->rx_queues, setup->tx_queues, &conf);
}

/*
 * A driver's timers belong to the main lcore, whose thread is the control core and must not wait for
 * a device. That thread has no timers of its own, so another can stand in for it.
 */
void bierd_run_timers(void)
{
	unsigned own = rte_lcore_id();
	RTE_PER_LCORE(_lcore_id) = rte_get_main_lcore();
	rte_timer_manage();
	RTE_PER_LCORE(_lcore_id) = own;
}

bool bierd_link_up(uint16_t port)
{
	struct rte_eth_link link;
	int status = rte_eth_link_get_nowait(port, &link);
	return status == -ENOTSUP || (status == 0 && link.link_status == RTE_ETH_LINK_UP);
}

uint16_t bierd_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_rx_burst(port, queue, mbufs, count);
}

uint16_t bierd_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_tx_burst(port, queue, mbufs, count);
}

/* Like rte_pktmbuf_pool_create, but in the process's own memory, on transparent hugepages. */
struct rte_mempool *bierd_pool_create_private(const char *name, unsigned count, unsigned cache,
					      uint16_t size)
{
	struct rte_pktmbuf_pool_private private = {.mbuf_data_room_size = size};
	struct rte_mempool *pool =
		rte_mempool_create_empty(name, count, sizeof(struct rte_mbuf) + size, cache,
					 sizeof(private), SOCKET_ID_ANY, RTE_MEMPOOL_F_NO_IOVA_CONTIG);
	if (pool == NULL)
		return NULL;
	size_t len = (size_t)count * (pool->header_size + pool->elt_size + pool->trailer_size);
	char *memory = mmap(NULL, len + 2 * RTE_PGSIZE_2M, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	int status = -ENOMEM;
	if (memory != MAP_FAILED) {
		memory = RTE_PTR_ALIGN_CEIL(memory, RTE_PGSIZE_2M);
		madvise(memory, RTE_ALIGN_CEIL(len, RTE_PGSIZE_2M), MADV_HUGEPAGE);
		rte_pktmbuf_pool_init(pool, &private);
		status = rte_mempool_populate_iova(pool, memory, RTE_BAD_IOVA, len, NULL, NULL);
	}
	if (status != (int)count) {
		rte_mempool_free(pool);
		rte_errno = ENOMEM;
		return NULL;
	}
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
}

int bierd_pool_get(struct rte_mempool *pool, struct rte_mbuf **mbufs, unsigned count)
{
	return rte_mempool_get_bulk(pool, (void **)mbufs, count);
}

void bierd_pool_put(struct rte_mempool *pool, struct rte_mbuf **mbufs, unsigned count)
{
	rte_mempool_put_bulk(pool, (void **)mbufs, count);
}

void bierd_mbuf_free(struct rte_mbuf *mbuf)
{
	rte_pktmbuf_free(mbuf);
}

void bierd_mbuf_release(struct rte_mbuf *mbuf, uint16_t references)
{
	if (references > 1)
		rte_mbuf_refcnt_update(mbuf, 1 - references);
	rte_pktmbuf_free(mbuf);
}
