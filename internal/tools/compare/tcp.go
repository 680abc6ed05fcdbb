package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"syscall"
)

// tcpFlow is a bulk transfer by the kernel's TCP.
type tcpFlow struct {
	sender, receiver net.Conn
	received         atomic.Int64
	ended            chan error // from each end
}

func connectTCP(ctx context.Context, at site, congestionControl string) (*tcpFlow, error) {
	listener, err := net.Listen("tcp", at.listen)
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	dialer := net.Dialer{Control: func(_, _ string, socket syscall.RawConn) error {
		var refusal error
		err := socket.Control(func(fd uintptr) { refusal = setCongestionControl(fd, congestionControl) })
		if refusal != nil {
			return fmt.Errorf("cannot use %s: %w: try modprobe tcp_%[1]s", congestionControl, refusal)
		}
		return err
	}}
	f := &tcpFlow{ended: make(chan error, 2)}
	if f.sender, err = dialer.DialContext(ctx, "tcp", at.reach); err != nil {
		return nil, err
	}
	if f.receiver, err = listener.Accept(); err != nil {
		f.sender.Close()
		return nil, err
	}
	return f, nil
}

func (f *tcpFlow) start(context.Context) {
	repeat := func(move func([]byte) (int, error), moved *atomic.Int64) {
		for buffer := make([]byte, 64<<10); ; {
			n, err := move(buffer)
			if moved.Add(int64(n)); err != nil {
				f.ended <- err
				return
			}
		}
	}
	go repeat(f.sender.Write, new(atomic.Int64))
	go repeat(f.receiver.Read, &f.received)
}

func (f *tcpFlow) delivered() float64 { return float64(f.received.Load()) }

// finish fails if the flow had broken off, and so left the link to the other.
func (f *tcpFlow) finish(*mirror) error {
	broken := len(f.ended) > 0
	f.sender.Close()
	f.receiver.Close()
	if err := errors.Join(<-f.ended, <-f.ended); broken {
		return fmt.Errorf("the TCP flow ended early: %w", err)
	}
	return nil
}
