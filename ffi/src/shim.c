#define _GNU_SOURCE
#include "shim.h"

#include <linux/filter.h>
#include <linux/if_packet.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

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

int bierd_capabilities(uint16_t port, struct bierd_capabilities *out)
{
	struct rte_eth_dev_info info;
	int status = rte_eth_dev_info_get(port, &info);
	if (status != 0)
		return status;
	*out = (struct bierd_capabilities){
		.driver = info.driver_name,
		.max_frame = info.max_rx_pktlen,
		.max_mtu = info.max_mtu,
		.rx_queues = info.max_rx_queues,
		.tx_queues = info.max_tx_queues,
		.chains = (info.tx_offload_capa & RTE_ETH_TX_OFFLOAD_MULTI_SEGS) != 0,
		.rss = (info.flow_type_rss_offloads & RTE_ETH_RSS_IP) != 0,
	};
	return 0;
}

int bierd_configure(uint16_t port, const struct bierd_settings *settings)
{
	struct rte_eth_dev_info info;
	int status = rte_eth_dev_info_get(port, &info);
	if (status != 0)
		return status;
	struct rte_eth_conf conf = {.rxmode.mtu = settings->mtu};
	if (settings->chains)
		conf.txmode.offloads |= RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
	else if (settings->fast_free)
		conf.txmode.offloads |= RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE;
	conf.txmode.offloads &= info.tx_offload_capa;
	if (settings->rx_queues > 1) {
		/* Addresses only: with the ports, a datagram's fragments would take another queue. */
		conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf.rx_adv_conf.rss_conf.rss_hf = RTE_ETH_RSS_IP & info.flow_type_rss_offloads;
	}
	return rte_eth_dev_configure(port, settings->rx_queues, settings->tx_queues, &conf);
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

/*
 * The af_packet driver keeps its sockets to itself, and makes two choices that cannot be undone
 * later, so this definition takes the place of libc's and steps in while a device is probed.
 *
 * - Its fanout group has the kernel reassemble IPv4 fragments into frames that no ring can hold,
 *   and the group's id can collide with that of another process.
 * - Until it binds a socket, that receives the frames of every interface.
 */
static __thread struct {
	int *sockets;
	unsigned count;
	unsigned room;
} probing;

int setsockopt(int fd, int level, int name, const void *value, socklen_t len)
{
	if (probing.sockets != NULL && level == SOL_PACKET) {
		if (name == PACKET_FANOUT)
			return 0;
		if (name == PACKET_VERSION && probing.count < probing.room) {
			struct sock_filter nothing = BPF_STMT(BPF_RET | BPF_K, 0);
			struct sock_fprog filter = {.len = 1, .filter = &nothing};
			if (setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof(filter)) != 0)
				return -1;
			probing.sockets[probing.count++] = fd;
		}
	}
	return syscall(SYS_setsockopt, fd, level, name, value, len);
}

int bierd_probe(const char *arguments, int *sockets, unsigned *count)
{
	probing.sockets = sockets;
	probing.count = 0;
	probing.room = *count;
	int status = rte_dev_probe(arguments);
	probing.sockets = NULL;
	*count = probing.count;
	return status;
}
