package broker

import (
	"crypto/tls"

	"github.com/pipit-iot/pipit/broker/internal/front/native"
	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/internal/transport/dtlsio"
)

func (b *Broker) listenDTLS() error {
	if b.config.DTLS == "" {
		return nil
	}
	socket, err := b.bindUDP("DTLS", b.config.DTLS)
	if err != nil {
		return err
	}
	b.addrs.DTLS = socket.LocalAddr().String()
	server := dtlsio.NewServer(socket, dtlsio.ServerConfig{Certificate: b.secrets.certificate.Load, KeyLog: b.config.KeyLog, Log: b.log})
	b.addNative("DTLS", server, native.Config{Name: "dtls", MaxPacket: dtlsio.MaxPayload, Tunnels: server})
	return nil
}

func (b *Broker) listenMQTTS() error {
	if b.config.MQTTS == "" {
		return nil
	}
	listener, err := b.bindTCP("MQTT under TLS", b.config.MQTTS)
	if err != nil {
		return err
	}
	b.addrs.MQTTS = listener.Addr().String()
	listener = stream.TLSListener(listener, &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return b.secrets.certificate.Load(), nil },
		KeyLogWriter:   b.config.KeyLog,
	})
	front := b.mqttFront()
	front.Name = "mqtts"
	b.addFront("MQTT under TLS", listener, front)
	return nil
}
