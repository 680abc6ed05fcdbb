package broker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"syscall"

	"github.com/pipit-iot/pipit/broker/internal/front/native"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

func (b *Broker) listenNative() error {
	conn, err := b.bindUDP("the native protocol", b.config.Listen)
	if err != nil {
		return err
	}
	if conn, err = b.record(conn); err != nil {
		return err
	}
	b.addrs.Native = conn.LocalAddr().String()
	b.addNative("the native protocol", conn, native.Config{Name: "native"})
	return nil
}

func (b *Broker) addNative(name string, conn udpio.Conn, config native.Config) {
	config.Router, config.Logger, config.OnRTT = b.router, b.log, b.monitor.RoundTrips(config.Name)
	front := native.New(config, conn)
	b.monitor.WatchPackets(config.Name, &front.Counters)
	b.add(name, func(ctx context.Context) error { return front.Serve(ctx, conn) })
}

// add has Run call serve.
func (b *Broker) add(name string, serve func(context.Context) error) {
	b.services = append(b.services, service{name, serve})
}

func (b *Broker) bindUDP(name, address string) (udpio.Conn, error) {
	conn, err := udpio.Listen(address)
	if err != nil {
		return nil, bindError(name, address, err)
	}
	return conn, b.adopt(name, conn, conn.LocalAddr().Addr())
}

func bindError(name, address string, err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		err = fmt.Errorf("%w: stop the broker or demo that has it, or choose another port", err)
	}
	return fmt.Errorf("cannot listen for %s on %s: %w", name, address, err)
}

// adopt sees that a socket is closed in the end, and that it does not open the
// broker to strangers by accident.
func (b *Broker) adopt(name string, socket io.Closer, bound netip.Addr) error {
	b.cleanups = append(b.cleanups, func() error {
		if err := socket.Close(); !errors.Is(err, net.ErrClosed) {
			return err
		}
		return nil
	})
	if !bound.Unmap().IsLoopback() && b.config.Users == "" && !b.config.AllowAnonymous {
		return fmt.Errorf("listening for %s on %v would let anyone on the network in: give --users FILE, or --allow-anonymous", name, bound)
	}
	return nil
}
