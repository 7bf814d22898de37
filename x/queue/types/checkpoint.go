package types

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// checkpointParts names what a checkpoint holds, in order.
var checkpointParts = []string{"height", "time", "app hash", "next validators hash", "trusting period"}

// Checkpoint writes all that a light client takes on faith, for MsgRegisterChain
// and MsgReplaceClient. The header's fields read as CometBFT's RPC prints them,
// so a person can compare them with a source of their own.
func Checkpoint(height int64, at time.Time, appHash, nextValidatorsHash []byte, trustingPeriod time.Duration) string {
	return fmt.Sprintf("%d/%s/%X/%X/%s", height, at.UTC().Format(time.RFC3339Nano), appHash, nextValidatorsHash, trustingPeriod)
}

// CheckpointHeight checks a checkpoint's form and returns its height.
func CheckpointHeight(checkpoint string) (int64, error) {
	first, _, _ := strings.Cut(checkpoint, "/")
	height, err := strconv.ParseInt(first, 10, 64)
	if err != nil || height < 1 || strings.Count(checkpoint, "/") != len(checkpointParts)-1 {
		return 0, ErrInvalidRequest.Wrapf("checkpoint %.200q must be HEIGHT/TIME/APP_HASH/NEXT_VALIDATORS_HASH/TRUSTING_PERIOD, "+
			"as `missived relayer connect` prints it", checkpoint)
	}
	return height, nil
}

// CheckpointDifference names the first part in which two checkpoints differ, or returns "".
func CheckpointDifference(a, b string) string {
	for _, name := range checkpointParts {
		var x, y string
		x, a, _ = strings.Cut(a, "/")
		y, b, _ = strings.Cut(b, "/")
		if !strings.EqualFold(x, y) {
			return name
		}
	}
	return ""
}
