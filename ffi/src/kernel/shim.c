/*
 * Both drivers keep their sockets to themselves, and make choices that cannot be undone later. So
 * three functions here take the place of the libraries' own. Each steps in only on a thread that is
 * inside one of our calls to the driver, and otherwise passes the call on.
 */
#define _GNU_SOURCE
#include "shim.h"

#include <dlfcn.h>
#include <linux/ethtool.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <linux/if_xdp.h>
#include <linux/sockios.h>
#include <linux/virtio_net.h>
#include <net/if.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <rte_dev.h>
#include <rte_errno.h>
#include <rte_ethdev.h>

static __thread struct bierd_packet_sockets *probing;
static __thread bool probing_xdp;

static int adopt(int fd)
{
	/* Until the driver binds a socket, that would receive the frames of every interface. */
	struct sock_filter nothing = BPF_STMT(BPF_RET | BPF_K, 0);
	struct sock_fprog filter = {.len = 1, .filter = &nothing};
	/* This header alone tells where a frame is to be cut. It must be chosen before the rings. */
	int on = 1;
	if (probing->count == RTE_DIM(probing->descriptors) ||
	    setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof(filter)) != 0 ||
	    setsockopt(fd, SOL_PACKET, PACKET_VNET_HDR, &on, sizeof(on)) != 0)
		return -1;
	probing->descriptors[probing->count++] = fd;
	return 0;
}

int setsockopt(int fd, int level, int name, const void *value, socklen_t len)
{
	if (probing != NULL && level == SOL_PACKET) {
		/*
		 * The driver's fanout group has the kernel reassemble IPv4 fragments into frames that no
		 * ring can hold, and the group's id can collide with that of another process.
		 */
		if (name == PACKET_FANOUT)
			return 0;
		if (name == PACKET_VERSION && adopt(fd) != 0)
			return -1;
		if (name == PACKET_RX_RING) {
			const struct tpacket_req *ring = value;
			probing->slot_size = ring->tp_frame_size;
			probing->slots = ring->tp_frame_nr;
		}
	}
	return syscall(SYS_setsockopt, fd, level, name, value, len);
}

int bierd_probe(const char *arguments, struct bierd_packet_sockets *sockets)
{
	probing = sockets;
	probing_xdp = strstr(arguments, "net_af_xdp_if") == arguments;
	int status = rte_dev_probe(arguments);
	probing = NULL;
	probing_xdp = false;
	return status;
}

static __thread bool starting;

/* af_xdp counts only the queues that a device calls combined, and so one on a veth or mlx4. */
static void pair_channels(const struct ifreq *request)
{
	struct ethtool_channels *channels = (void *)request->ifr_data;
	if (channels->cmd == ETHTOOL_GCHANNELS) {
		channels->max_combined += RTE_MIN(channels->max_rx, channels->max_tx);
		channels->combined_count += RTE_MIN(channels->rx_count, channels->tx_count);
	}
}

int ioctl(int fd, unsigned long request, ...)
{
	va_list arguments;
	va_start(arguments, request);
	void *argument = va_arg(arguments, void *);
	va_end(arguments);
	/*
	 * Starting a port, DPDK writes its address back, which makes the kernel forget every neighbour
	 * of the interface, and takes the interface out of promiscuous mode.
	 */
	if (starting && (request == SIOCSIFHWADDR || request == SIOCSIFFLAGS))
		return 0;
	int status = syscall(SYS_ioctl, fd, request, argument);
	if (probing_xdp && request == SIOCETHTOOL && status == 0)
		pair_channels(argument);
	return status;
}

int bierd_start_gently(uint16_t port)
{
	starting = true;
	int status = rte_eth_dev_start(port);
	starting = false;
	return status;
}

/*
 * The socket wants the offload header before each frame that is sent, too. That is a segment on the
 * stack. It and the frame's segments get one more reference, for the driver to drop.
 */
uint16_t bierd_packet_lend(uint16_t port, uint16_t queue, struct rte_mbuf *const *frames,
			   uint16_t count)
{
	static struct virtio_net_hdr no_offloads;
	struct rte_mbuf headers[BIERD_LEND_MAX], *chains[BIERD_LEND_MAX];
	count = RTE_MIN(count, BIERD_LEND_MAX);
	for (uint16_t i = 0; i < count; i++) {
		headers[i] = (struct rte_mbuf){
			.buf_addr = &no_offloads,
			.refcnt = 2,
			.nb_segs = frames[i]->nb_segs + 1,
			.pkt_len = frames[i]->pkt_len + sizeof(no_offloads),
			.data_len = sizeof(no_offloads),
			.next = frames[i],
		};
		chains[i] = &headers[i];
		rte_pktmbuf_refcnt_update(frames[i], 1);
	}
	uint16_t taken = rte_eth_tx_burst(port, queue, chains, count);
	for (uint16_t i = taken; i < count; i++)
		rte_pktmbuf_refcnt_update(frames[i], -1);
	return taken;
}

enum { PAGE = 4096, XDP_CACHE = 128 };

static void unmap_chunk(struct rte_mempool_memhdr *chunk, void *opaque __rte_unused)
{
	munmap(chunk->addr, chunk->len);
}

/* A NIC that writes straight into these buffers cannot use one that crosses a page. */
struct rte_mempool *bierd_xdp_pool_create(unsigned count)
{
	static unsigned pools;
	char name[RTE_MEMPOOL_NAMESIZE];
	snprintf(name, sizeof(name), "xdp%u", __atomic_fetch_add(&pools, 1, __ATOMIC_RELAXED));
	unsigned flags = RTE_MEMPOOL_F_NO_IOVA_CONTIG | RTE_MEMPOOL_F_NO_SPREAD;
	unsigned size = PAGE - rte_mempool_calc_obj_size(0, flags, NULL);
	struct rte_pktmbuf_pool_private private = {
		.mbuf_data_room_size = size - sizeof(struct rte_mbuf),
	};
	struct rte_mempool *pool = rte_mempool_create_empty(name, count, size, XDP_CACHE,
							    sizeof(private), SOCKET_ID_ANY, flags);
	if (pool == NULL)
		return NULL;
	size_t len = (size_t)count * PAGE;
	char *memory = mmap(NULL, len, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	rte_pktmbuf_pool_init(pool, &private);
	if (memory == MAP_FAILED ||
	    rte_mempool_populate_iova(pool, memory, RTE_BAD_IOVA, len, unmap_chunk, NULL) <= 0) {
		if (memory != MAP_FAILED)
			munmap(memory, len);
		rte_mempool_free(pool);
		rte_errno = ENOMEM;
		return NULL;
	}
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
}

void bierd_xdp_pool_free(struct rte_mempool *pool)
{
	rte_mempool_free(pool);
}

/* These two are libxdp's, whose headers bierd does without. */
struct xsk_ring {
	uint32_t cached_prod, cached_cons, mask, size;
	uint32_t *producer, *consumer;
	void *ring;
	uint32_t *flags;
};
struct xsk_socket_config {
	uint32_t rx_size, tx_size, libxdp_flags, xdp_flags;
	uint16_t bind_flags;
};
enum { XSK_INHIBIT_PROG_LOAD = 1 };

/* A function of the library that the driver has loaded. Before libxdp, libbpf had these. */
static void *xsk_function(const char *name)
{
	void *library = dlopen("libxdp.so.1", RTLD_NOW | RTLD_NOLOAD);
	if (library == NULL)
		library = dlopen("libbpf.so.0", RTLD_NOW | RTLD_NOLOAD);
	if (library == NULL)
		return NULL;
	void *function = dlsym(library, name);
	dlclose(library);
	return function;
}

static __thread struct bierd_xdp_socket *binding;

int xsk_socket__create(void **socket, const char *interface, uint32_t queue, void *umem,
		       struct xsk_ring *rx, struct xsk_ring *tx,
		       const struct xsk_socket_config *config)
{
	__typeof__(xsk_socket__create) *create = xsk_function("xsk_socket__create");
	int (*descriptor)(const void *) = xsk_function("xsk_socket__fd");
	if (create == NULL || descriptor == NULL)
		return -ENOSYS;
	if (binding == NULL)
		return create(socket, interface, queue, umem, rx, tx, config);

	/*
	 * libxdp's own program would take every frame from the kernel. And where the kernel may ask to
	 * be woken, the driver does that by waiting for up to a second.
	 */
	struct xsk_socket_config ours = {
		.rx_size = config->rx_size,
		.tx_size = config->tx_size,
		.libxdp_flags = XSK_INHIBIT_PROG_LOAD,
		.bind_flags = config->bind_flags & ~XDP_USE_NEED_WAKEUP,
	};
	int status = create(socket, interface, queue, umem, rx, tx, &ours);
	/* The kernel frees a queue some time after its last socket was closed. */
	for (int tries = 0; status == -EBUSY && tries < 200; tries++) {
		usleep(10000);
		status = create(socket, interface, queue, umem, rx, tx, &ours);
	}
	if (status != 0) {
		rte_errno = -status;
		return status;
	}
	/* The driver would call send until that succeeds, and count no loss. xdp.rs calls it instead. */
	static uint32_t no_flags;
	tx->flags = &no_flags;
	*binding = (struct bierd_xdp_socket){.descriptor = descriptor(*socket), .umem = umem};
	return 0;
}

int bierd_xdp_queue_setup(uint16_t port, uint16_t queue, uint16_t descriptors,
			  struct rte_mempool *pool, struct bierd_xdp_socket *socket)
{
	*socket = (struct bierd_xdp_socket){.descriptor = -1};
	binding = socket;
	rte_errno = 0;
	int status = rte_eth_rx_queue_setup(port, queue, descriptors, SOCKET_ID_ANY, NULL, pool);
	binding = NULL;
	return status != 0 && rte_errno != 0 ? -rte_errno : status;
}

void bierd_xdp_umem_delete(void *umem)
{
	int (*delete)(void *) = xsk_function("xsk_umem__delete");
	if (delete != NULL)
		delete(umem);
}
