package audit_test

import (
	"context"
	"fmt"
	"log"

	"github.com/missive-zone/missive/client/audit"
	"github.com/missive-zone/missive/client/chain"
)

// Check that every token adds up over two chains.
func ExampleRun() {
	ctx := context.Background()
	hub, err := chain.Dial(ctx, chain.Config{RPC: "http://127.0.0.1:26100"})
	if err != nil {
		log.Print(err)
		return
	}
	defer hub.Close()
	east, err := chain.Dial(ctx, chain.Config{RPC: "http://127.0.0.1:26110"})
	if err != nil {
		log.Print(err)
		return
	}
	defer east.Close()

	report := audit.Run(ctx, audit.FromNode(hub), audit.FromNode(east))
	for _, finding := range report.Findings {
		fmt.Println(finding)
	}
	fmt.Println("the books add up:", report.OK())
}
