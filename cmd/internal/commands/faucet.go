package commands

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/services/faucet"
)

// faucetTimeout is above the time that a faucet waits for its chain.
const faucetTimeout = 90 * time.Second

func faucetCmd() *cobra.Command {
	cmd := serviceCommand("faucet", "Give a testnet's tokens to whoever asks, within limits", faucet.DefaultConfig, faucet.Run)
	request := &cobra.Command{
		Use:     "request URL ADDRESS",
		Short:   "Ask a faucet for tokens, and wait until they have arrived",
		Example: "  missived faucet request $FAUCET $BOB --chain-id hub-1",
		Args:    cobra.ExactArgs(2),
	}
	chainID := request.Flags().String("chain-id", "", "the chain (default: the faucet's first)")
	output := cli.AddOutputFlag(request)
	request.RunE = func(cmd *cobra.Command, args []string) error {
		receipt, err := askFaucet(cmd.Context(), args[0], faucet.Request{Address: args[1], ChainID: *chainID})
		if err != nil {
			return err
		}
		return output.Print(cmd, receipt, fmt.Sprintf("Received %s on %s, in transaction %s.", receipt.Amount, receipt.ChainID, receipt.TxHash))
	}
	cmd.AddCommand(request)
	return cmd
}

func askFaucet(ctx context.Context, url string, ask faucet.Request) (receipt faucet.Receipt, err error) {
	ctx, cancel := context.WithTimeout(ctx, faucetTimeout)
	defer cancel()
	body, err := json.Marshal(ask)
	if err != nil {
		return receipt, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, strings.TrimSuffix(url, "/")+"/credit", bytes.NewReader(body))
	if err != nil {
		return receipt, err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return receipt, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, 4<<10))
	if err == nil && (response.StatusCode != http.StatusOK || json.Unmarshal(answer, &receipt) != nil || receipt.TxHash == "") {
		err = fmt.Errorf("the faucet answered %s: %.300q", response.Status, bytes.TrimSpace(answer))
	}
	return receipt, err
}
