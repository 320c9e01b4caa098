// Package uring is the small part of Linux's io_uring that iofile needs:
// reads, writes, and a wait that another thread can end. It follows
// io_uring_setup(2), io_uring_enter(2) and <linux/io_uring.h>, and is empty on
// other systems.
package uring
