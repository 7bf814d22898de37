package messaging_test

import (
	"context"
	"fmt"
	"log"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
)

// Publish an MLS message through a gateway, and then follow its group.
func Example() {
	ctx := context.Background()
	hub, err := chain.Dial(ctx, chain.Config{RPC: "http://127.0.0.1:26100"})
	if err != nil {
		log.Print(err)
		return
	}
	defer hub.Close()
	client, err := messaging.New(ctx, messaging.Config{Chain: hub, Gateway: "http://127.0.0.1:26001"})
	if err != nil {
		log.Print(err)
		return
	}
	defer client.Close()

	var groupID, mlsMessage []byte // These come from an MLS library.
	if _, err := client.Publish(ctx, envelope.NewGroupMessage(groupID, mlsMessage, nil)); err != nil {
		log.Print(err)
		return
	}
	for received, err := range client.Subscribe(ctx, messaging.Filter{Topics: []topic.Topic{topic.New(topic.Group, groupID)}}) {
		if err != nil {
			log.Print(err)
			return
		}
		fmt.Println(messaging.Summarize(received))
	}
}
