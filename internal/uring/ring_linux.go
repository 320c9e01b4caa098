package uring

import (
	"errors"
	"math"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// wakeTag marks the ring's own operations.
const wakeTag = math.MaxUint64

// Ring is one io_uring. Except for Wake, its methods must be called on the
// thread that called New, and that thread must live until Close: the kernel
// cancels the operations of a thread that exits.
//
// The caller keeps no more operations queued or in flight than it told New, and
// keeps their memory reachable, on the heap or mapped, until they complete.
type Ring struct {
	fd           int
	rings, table []byte // the mappings

	// The kernel reads sqes from sqHead to sqTail and writes cqes at cqTail. Each
	// side publishes its entries with an atomic store of its index, and frees the
	// other's in the same way.
	sqHead, sqTail *atomic.Uint32
	cqHead, cqTail *atomic.Uint32
	sqes           []sqe
	cqes           []cqe
	tail           uint32 // sqTail once enter has published it

	// Wake writes to an eventfd, on which the ring keeps a poll in flight.
	event     int
	listening bool
}

// New sets up a ring for depth operations at a time, and checks that it works.
func New(depth int) (*Ring, error) {
	r := &Ring{fd: -1, event: -1}
	if err := r.init(depth); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func (r *Ring) init(depth int) error {
	p, err := r.setup(depth + 1) // one more for the poll of the eventfd
	if err != nil {
		return err
	}
	const needed = featSingleMmap | featNoDrop | featFastPoll
	if p.features&needed != needed {
		return errors.New("the kernel is older than 5.7")
	}
	if err := r.mapQueues(p); err != nil {
		return os.NewSyscallError("mmap", err)
	}
	if r.event, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		r.event = -1
		return os.NewSyscallError("eventfd", err)
	}
	// A sandbox may allow the set-up and still refuse the ring's use.
	r.push(sqe{opcode: opNop, tag: wakeTag})
	if err := r.enter(); err != nil {
		return err
	}
	r.Next()
	return nil
}

// setup asks for the cheapest delivery of completions that the kernel knows: on
// request (6.1), without an interrupt (5.19), or the original.
func (r *Ring) setup(entries int) (*params, error) {
	var errno unix.Errno
	for _, flags := range []uint32{setupSingleIssuer | setupDeferTaskrun, setupCoopTaskrun, 0} {
		p := &params{flags: flags}
		var fd uintptr
		fd, _, errno = unix.Syscall(unix.SYS_IO_URING_SETUP, uintptr(entries), uintptr(unsafe.Pointer(p)), 0)
		if errno == 0 {
			r.fd = int(fd)
			return p, nil
		}
		if errno != unix.EINVAL {
			break
		}
	}
	return nil, os.NewSyscallError("io_uring_setup", errno)
}

func (r *Ring) mapQueues(p *params) (err error) {
	const prot, flags = unix.PROT_READ | unix.PROT_WRITE, unix.MAP_SHARED | unix.MAP_POPULATE
	size := max(p.sq.array+p.sqEntries*4, p.cq.cqes+p.cqEntries*uint32(unsafe.Sizeof(cqe{})))
	if r.rings, err = unix.Mmap(r.fd, offsetRings, int(size), prot, flags); err != nil {
		return err
	}
	if r.table, err = unix.Mmap(r.fd, offsetSQEs, int(p.sqEntries)*int(unsafe.Sizeof(sqe{})), prot, flags); err != nil {
		return err
	}
	r.sqHead, r.sqTail = at[atomic.Uint32](r.rings, p.sq.head), at[atomic.Uint32](r.rings, p.sq.tail)
	r.cqHead, r.cqTail = at[atomic.Uint32](r.rings, p.cq.head), at[atomic.Uint32](r.rings, p.cq.tail)
	r.sqes = unsafe.Slice(at[sqe](r.table, 0), p.sqEntries)
	r.cqes = unsafe.Slice(at[cqe](r.rings, p.cq.cqes), p.cqEntries)
	order := unsafe.Slice(at[uint32](r.rings, p.sq.array), p.sqEntries)
	for i := range order {
		order[i] = uint32(i)
	}
	return nil
}

func at[T atomic.Uint32 | uint32 | sqe | cqe](mapping []byte, offset uint32) *T {
	return (*T)(unsafe.Pointer(&mapping[offset]))
}

func (r *Ring) push(e sqe) {
	if int(r.tail-r.sqHead.Load()) == len(r.sqes) {
		panic("uring: more operations queued than the ring's depth")
	}
	r.sqes[r.tail&uint32(len(r.sqes)-1)] = e
	r.tail++
}

// Transfer queues a read or a write for the next Wait. Its Completion
// carries tag.
func (r *Ring) Transfer(tag uint32, write bool, fd uintptr, vecs []unix.Iovec, offset int64) {
	e := sqe{fd: int32(fd), offset: uint64(offset), tag: uint64(tag)}
	read, written := uint8(opReadv), uint8(opWritev)
	e.addr, e.length = uint64(uintptr(unsafe.Pointer(&vecs[0]))), uint32(len(vecs))
	if len(vecs) == 1 {
		read, written = opRead, opWrite
		e.addr, e.length = uint64(uintptr(unsafe.Pointer(vecs[0].Base))), uint32(vecs[0].Len)
	}
	if e.opcode = read; write {
		e.opcode = written
	}
	r.push(e)
}

// Wait gives the kernel what is queued, and sleeps until there is a completion
// or a Wake. It may return early, and with operations still queued.
func (r *Ring) Wait() error {
	if !r.listening {
		r.listening = true
		r.push(sqe{opcode: opPollAdd, fd: int32(r.event), pollEvents: unix.POLLIN, tag: wakeTag})
	}
	return r.enter()
}

func (r *Ring) enter() error {
	r.sqTail.Store(r.tail)
	for {
		_, _, errno := unix.Syscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd),
			uintptr(r.tail-r.sqHead.Load()), 1, enterGetEvents, 0, 0)
		if errno == 0 {
			return nil
		}
		if errno != unix.EINTR {
			return os.NewSyscallError("io_uring_enter", errno)
		}
	}
}

// Wake ends the current or the next Wait, unless a call of Next comes between.
// Any goroutine may call it before Close.
func (r *Ring) Wake() { r.callEvent(unix.SYS_WRITE) }

// callEvent raises or clears the eventfd. Neither blocks, and the only failure
// is to find it in that state already.
func (r *Ring) callEvent(trap uintptr) {
	count := uint64(1)
	_, _, _ = unix.RawSyscall(trap, uintptr(r.event), uintptr(unsafe.Pointer(&count)), unsafe.Sizeof(count))
}

// Completion is the outcome of a Transfer.
type Completion struct {
	Tag   uint32
	Bytes int
	Errno unix.Errno // 0 on success
}

// Next takes a completion that Wait collected, if there is one.
func (r *Ring) Next() (Completion, bool) {
	for head := r.cqHead.Load(); head != r.cqTail.Load(); head++ {
		e := r.cqes[head&uint32(len(r.cqes)-1)]
		r.cqHead.Store(head + 1)
		switch {
		case e.tag == wakeTag:
			r.listening = false
			r.callEvent(unix.SYS_READ)
		case e.result < 0:
			return Completion{Tag: uint32(e.tag), Errno: unix.Errno(-e.result)}, true
		default:
			return Completion{Tag: uint32(e.tag), Bytes: int(e.result)}, true
		}
	}
	return Completion{}, false
}

// Retract takes back the latest Transfer that the kernel has not accepted, if
// there is one.
func (r *Ring) Retract() (tag uint32, ok bool) {
	for r.tail != r.sqHead.Load() {
		r.tail--
		if e := r.sqes[r.tail&uint32(len(r.sqes)-1)]; e.tag != wakeTag {
			return uint32(e.tag), true
		}
		r.listening = false
	}
	return 0, false
}

// Close frees the ring. Every Transfer must have completed.
func (r *Ring) Close() error {
	var err error
	for _, mapping := range [][]byte{r.rings, r.table} {
		if mapping != nil {
			err = errors.Join(err, unix.Munmap(mapping))
		}
	}
	for _, fd := range []int{r.fd, r.event} {
		if fd >= 0 {
			err = errors.Join(err, unix.Close(fd))
		}
	}
	return err
}
