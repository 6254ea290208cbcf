// Preloaded into candump and cansend where the kernel has no CAN. Their sockets become datagram sockets in the folder
// $FAKE_CAN: candump's is bound to "bus", and cansend's writes there, which is the kernel's echo, unless "mute" exists.
#define _GNU_SOURCE
#include <errno.h>
#include <linux/can.h>
#include <linux/can/raw.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>
#include <linux/sockios.h>

static int can = -1;

static struct sockaddr_un named(const char *name) {
  struct sockaddr_un address = {AF_UNIX};
  snprintf(address.sun_path, sizeof address.sun_path, "%s/%s", getenv("FAKE_CAN"), name);
  return address;
}

static int exists(const char *name) { return access(named(name).sun_path, F_OK) == 0; }

int socket(int domain, int type, int protocol) {
  if (domain != PF_CAN) return syscall(SYS_socket, domain, type, protocol);
  return can = syscall(SYS_socket, AF_UNIX, SOCK_DGRAM, 0);
}

unsigned if_nametoindex(const char *name) {
  errno = ENODEV;
  return strcmp(name, "can0") == 0;
}

int ioctl(int fd, unsigned long request, struct ifreq *interface) {
  if (fd != can) return syscall(SYS_ioctl, fd, request, interface);
  if (request == SIOCGIFNAME) strcpy(interface->ifr_name, "can0");
  else if (request == SIOCGIFMTU) interface->ifr_mtu = CANFD_MTU;
  else if (!(interface->ifr_ifindex = if_nametoindex(interface->ifr_name))) return -1;
  return 0;
}

int setsockopt(int fd, int level, int name, const void *value, socklen_t size) {
  return level == SOL_CAN_RAW ? 0 : syscall(SYS_setsockopt, fd, level, name, value, size);
}

int bind(int fd, __CONST_SOCKADDR_ARG ignored, socklen_t size) {
  struct sockaddr_un bus = named("bus");
  if (strcmp(program_invocation_short_name, "candump") != 0) return syscall(SYS_connect, fd, &bus, sizeof bus);
  unlink(bus.sun_path);
  return syscall(SYS_bind, fd, &bus, sizeof bus);
}

ssize_t recvmsg(int fd, struct msghdr *message, int flags) {
  struct sockaddr_can *from = message->msg_name;
  ssize_t size = syscall(SYS_recvmsg, fd, message, flags);
  from->can_ifindex = 1;
  return size;
}

ssize_t write(int fd, const void *bytes, size_t size) {
  if (fd == can && exists("mute")) return size;
  if (fd != can || !exists("full")) return syscall(SYS_write, fd, bytes, size);
  errno = ENOBUFS;
  return -1;
}
