function mpc = exports
% A town at bus 2, a pump at bus 3, and a DC line from bus 3 to a second town at bus 4.
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 1 100 0 0 0 1 1 0 230 1 1.1 0.9;
3 2 10 0 0 0 1 1 0 230 1 1.1 0.9;
4 1 50 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [
1 190 0 99 -99 1 100 1 4000 0;
3 -30 0 99 -99 1 100 1 0 -30];
mpc.branch = [
1 2 0 0.1 0 60 120 0 1 0.3 1 -360 360;
1 2 0 0.1 0 60 120 0 0 0 1 -360 360;
1 3 0 0.1 0 200 0 0 0 0 1 -360 360;
1 4 0 0.1 0 200 0 0 0 0 1 -360 360];
mpc.dcline = [3 4 1 20 20 0 0 1 1 0 100 0 0 0 0 0 0];
