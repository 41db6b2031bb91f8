/* What mends DPDK's af_packet and af_xdp drivers, and cannot be written in Rust. */

#include <stdbool.h>

#include <rte_mbuf.h>

/* The most frames that one call of bierd_packet_lend takes. */
enum { BIERD_LEND_MAX = 64 };

/* The sockets that the af_packet driver opened, and the shape of each of their rings. */
struct bierd_packet_sockets {
	int descriptors[128];
	unsigned count;
	unsigned slot_size;
	unsigned slots;
};

/* The socket that the af_xdp driver opened for a queue. */
struct bierd_xdp_socket {
	int descriptor;
	/* libxdp's handle for the socket's memory. */
	void *umem;
};

/* Probes a device, and gives the packet sockets that its driver opened. */
int bierd_probe(const char *arguments, struct bierd_packet_sockets *sockets);
/* Starts a port, and leaves its kernel interface as it is. */
int bierd_start_gently(uint16_t port);
/* Has af_packet copy frames into its ring, and says how many. They all stay the caller's. */
uint16_t bierd_packet_lend(uint16_t port, uint16_t queue, struct rte_mbuf *const *frames,
			   uint16_t count);

/* A pool with one mbuf on each page, in memory of its own. */
struct rte_mempool *bierd_xdp_pool_create(unsigned count);
void bierd_xdp_pool_free(struct rte_mempool *pool);
/* Sets up a receive queue of af_xdp, and gives its socket, or -1 if the driver hid that from us. */
int bierd_xdp_queue_setup(uint16_t port, uint16_t queue, uint16_t descriptors,
			  struct rte_mempool *pool, struct bierd_xdp_socket *socket);
void bierd_xdp_umem_delete(void *umem);
