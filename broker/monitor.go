package broker

import "context"

func (b *Broker) listenHTTP() error {
	if b.config.HTTP == "" {
		return nil
	}
	listener, err := b.bindTCP("HTTP", b.config.HTTP)
	if err != nil {
		return err
	}
	b.addrs.HTTP = listener.Addr().String()
	b.monitor.WatchRouter(b.router.Stats)
	b.add("HTTP", func(ctx context.Context) error { return b.monitor.Serve(ctx, listener, b.log) })
	return nil
}
