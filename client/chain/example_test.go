package chain_test

import (
	"context"
	"fmt"
	"log"
	"os"

	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"

	"github.com/missive-zone/missive/client/chain"
)

// Send tokens, and read the balance that is left.
func Example() {
	ctx := context.Background()
	hub, err := chain.Dial(ctx, chain.Config{RPC: "http://127.0.0.1:26100"})
	if err != nil {
		log.Print(err)
		return
	}
	defer hub.Close()
	key, err := chain.KeyFromMnemonic(os.Getenv("MNEMONIC"))
	if err != nil {
		log.Print(err)
		return
	}
	signer := hub.NewSigner(key)

	result, err := signer.Send(ctx, &banktypes.MsgSend{
		FromAddress: signer.Address(), ToAddress: os.Getenv("RECIPIENT"), Amount: sdk.NewCoins(sdk.NewInt64Coin("umsv", 30)),
	})
	if err != nil {
		log.Print(err)
		return
	}
	left, err := banktypes.NewQueryClient(hub).Balance(ctx, &banktypes.QueryBalanceRequest{Address: signer.Address(), Denom: "umsv"})
	if err != nil {
		log.Print(err)
		return
	}
	fmt.Println("sent at height", result.Height, "and left with", left.Balance)
}

func ExampleKeyFromMnemonic() {
	key, err := chain.KeyFromMnemonic("legal winner thank year wave sausage worth useful legal winner thank yellow")
	if err != nil {
		log.Print(err)
		return
	}
	fmt.Println(chain.Address(key))
	// Output: msv1avgyh77ycn997ja45q5q8ss8y9mr424jftuzrs
}
