package networks

import (
	"io"
	"net"

	"github.com/missive-zone/missive/services/service"
)

// balance hands the connections to address to each backend in turn, passing
// over those that are down. It returns at once, and lasts as long as the launcher.
func balance(address string, backends []string) error {
	listener, err := service.Listen(address)
	if err != nil {
		return err
	}
	go func() {
		for turn := 0; ; turn++ {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go forward(client, backends, turn)
		}
	}()
	return nil
}

func forward(client net.Conn, backends []string, turn int) {
	defer client.Close()
	for i := range backends {
		server, err := net.Dial("tcp", backends[(turn+i)%len(backends)])
		if err != nil {
			continue
		}
		// Either side's end, for whatever reason, ends both.
		go func() {
			_, _ = io.Copy(server, client)
			_ = server.Close()
		}()
		_, _ = io.Copy(client, server)
		return
	}
}
